"""The liahfs benchmark. Start it with tools/bench/run."""
