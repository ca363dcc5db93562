"""The library: its pages, thumbnails and playlist. Nothing here makes a request to a provider."""
