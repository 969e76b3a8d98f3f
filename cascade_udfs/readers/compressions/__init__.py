"""From the bytes of a file to its content: compressions, and the encodings of text."""
