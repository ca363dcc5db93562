"""Batches toward the provider.

A `batch` runs one `transfer` for each `member`, as far as its `life` allows. A transfer fills a `download` in the order
of its `schedule`, and `placement` and `admission` say where the bytes go. `life`, `backoff`, `versions`, `schedule`,
`ranges`, `spans`, `urls`, `sniff`, `duration`, `outline` and `manifests` do no I/O.
"""
