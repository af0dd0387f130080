"""One more kind of server for the general engine: a replica of a language model. It is compiled only if used."""
