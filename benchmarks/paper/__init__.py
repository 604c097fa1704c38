"""The experiments of arXiv 2404.09519, repeated on ``PemfcCooling-v0``. See docs/paper.md."""
