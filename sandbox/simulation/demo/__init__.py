"""The demo: a made-up ad server, whose history comes from running the real pipeline."""
