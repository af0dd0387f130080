"""A reader for each format of log, from a `Source` and a `Chooser` to a `LogTable`. `detection` picks the reader."""
