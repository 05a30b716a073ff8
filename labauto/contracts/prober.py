"""What the sweep relies on in a prober's driver."""

import time
from collections.abc import Callable, Sequence

from labauto.contracts.common import check_errors, check_identity
from labauto.drivers import Prober, ThermalProber
from labauto.errors import InstrumentError

__all__ = ["Place", "check_chuck", "check_prober"]

Place = tuple[tuple[int, int], int]


def check_prober(
    driver: Prober,
    places: Sequence[Place],
    *,
    touching: Callable[[], Place | None] | None = None,
    missing: Place | None = None,
) -> None:
    """Raises AssertionError, naming the rule that `driver` breaks. Switch all bias off: the probes touch down.

    `places` are `((column, row), subsite)`; give two subsites of one die in a row, and another die.
    `touching` says where the probes truly are, or None if they are up. `missing` is not on the wafer map.
    It ends with the probes up.
    """
    assert len(set(places)) > 1, "give two places or more"

    def expect(place: Place | None, call: str) -> None:
        if touching:
            found = touching()
            assert found == place, (
                f"after {call} the probes touch {found or 'nothing'}, not {place or 'nothing'}"
            )

    check_identity(driver)
    present = None
    try:
        for die, site in places:
            for _ in range(2):  # any call may be repeated after a failure
                driver.separate()
                expect(None, "separate")
            for _ in range(2):
                driver.move(None if die == present else die, site)
                expect(None, "move")
            for _ in range(2):
                driver.contact()
                expect((die, site), "contact")
            present = die
    finally:
        driver.separate()
    check_errors(driver)
    if missing:
        try:
            driver.move(*missing)
        except InstrumentError:
            expect(None, "a refused move")
            driver.errors()
            driver.move(*places[0])  # and it can go on
        else:
            raise AssertionError(f"move must raise InstrumentError for {missing}, which is not on the map")


def check_chuck(
    driver: ThermalProber,
    temperatures: Sequence[float],
    *,
    wait: Callable[[float], None] = time.sleep,
    timeout: float = 7200.0,
    true: Callable[[], float] | None = None,
    refused: float | None = None,
) -> None:
    """Raises AssertionError, naming the rule that `driver` breaks. It lifts the probes first.

    `temperatures` are in K, 5 K or more apart, and the chuck is left at the last. `true` gives its real
    temperature. `refused` is beyond the controller's range.
    """
    assert len(temperatures) > 1, "give two temperatures or more"
    check_identity(driver)
    driver.separate()
    for number, kelvin in enumerate(temperatures):
        for _ in range(2):  # any call may be repeated after a failure
            driver.set_temperature(kelvin)
        found, changing = driver.read_temperature()
        assert not number or abs(found - kelvin) > 1, (
            "set_temperature must return at once, and read_temperature give the chuck's temperature, not its target"
        )
        waited, seen_changing = 0.0, changing
        while changing or abs(found - kelvin) > 1:
            assert waited < timeout, f"the chuck did not settle at {kelvin:g} K: it reads {found:g} K"
            wait(5.0)
            waited += 5.0
            found, changing = driver.read_temperature()
            seen_changing |= changing
        assert seen_changing or not number, "read_temperature must say when the temperature is changing"
        assert not true or abs(true() - kelvin) <= 1, f"the chuck is not at the {kelvin:g} K that it reads"
    check_errors(driver)
    if refused is not None:
        try:
            driver.set_temperature(refused)
        except InstrumentError:
            return
        raise AssertionError(
            f"set_temperature must raise InstrumentError for {refused:g} K, which was not taken"
        )
