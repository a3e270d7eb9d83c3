"""One evening in a garage, played three times: under dispatch, in equal shares, and uncoordinated."""
