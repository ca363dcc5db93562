"""A folder that Jellyfin and Kodi read as shows and films, and that plays them through the edge."""
