"use strict";
// Talks to the API. The token is kept by the browser, and sent only in a header.

const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const runPath = (id) => `/runs/${encodeURIComponent(id)}`;

async function request(path, options = {}) {
  const headers = { Authorization: `Bearer ${localStorage.token}`, ...options.headers };
  const response = await fetch(`/api${path}`, { ...options, headers });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new Error(typeof detail === "string" ? detail : JSON.stringify(detail)), { status: response.status });
}

const get = async (path) => (await request(path)).json();
const post = async (path, body) => (await request(path, { method: "POST", body })).json();

async function download(id, path) {
  const url = URL.createObjectURL(await (await request(`${runPath(id)}/files/${path}`)).blob());
  const name = path.replace(/\/$/, ".zip").split("/").pop();
  el("a", { href: url, download: `${id}-${name}` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}

// EventSource cannot send a header, so the stream is read by hand. It picks up where it broke off.
async function follow(id, after, signal, onEvent) {
  while (!signal.aborted) {
    try {
      const response = await request(`${runPath(id)}/events`, { signal, headers: { "Last-Event-ID": after } });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
        const events = (rest + chunk.value).split("\n\n");
        rest = events.pop();
        for (const event of events) {
          const field = (name) => event.match(new RegExp(`(?:^|\n)${name}: ([^\n]*)`))?.[1];
          after = field("id") ?? after;
          if (field("data")) onEvent(field("event"), JSON.parse(field("data")));
        }
      }
    } catch {
      // The header says so if the service cannot be reached.
    }
    await sleep(1500);
  }
}
