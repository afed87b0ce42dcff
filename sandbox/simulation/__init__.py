"""Running the real pipeline against the stand-ins on a moving clock: ``demo``, ``rehearse`` and the dated tests."""
