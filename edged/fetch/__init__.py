"""Batches toward the provider.

A `batch` runs one `member` for each video, which fills a `download` in the order of its `schedule`, and `admission`
says where the bytes go. `ranges`, `spans`, `urls`, `sniff`, `outline`, `schedule` and `manifests` do no I/O.
"""
