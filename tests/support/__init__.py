"""Real parts that tests share: servers, clips, browsers and processes."""
