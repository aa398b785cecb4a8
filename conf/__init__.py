"""Hydra's config groups. A wheel carries this folder as `emgnet.conf`."""
