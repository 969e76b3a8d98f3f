"""The study with no OUT: the ends that `cu.study` and `cu.measure_cascades` give to the pipelines of `steps/`."""
