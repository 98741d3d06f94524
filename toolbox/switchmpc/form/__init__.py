"""The standard form: a plant as its owner states it, turned once into records that all algorithms share."""
