"""What a design may ask of an engine, and the two engines: `local` and `spark`."""
