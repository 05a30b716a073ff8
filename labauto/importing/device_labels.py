"""Temperature, polarity, multiplier and junction sizes, from the labels that an index or a file gives."""

FROM_LABELS = (
    "temperature", "polarity", "multiplier", "drain_area", "source_area", "drain_perimeter", "source_perimeter",
)  # fmt: skip
