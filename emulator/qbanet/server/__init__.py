"""`qbanet serve`: a `Network` behind a JSON API, and a live page that uses that API."""
