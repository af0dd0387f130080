"""The logs of web servers and proxies, with a line to each request."""
