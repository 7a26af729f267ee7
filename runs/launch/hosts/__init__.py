"""Workers on other hosts: addresses and keys, the handshake, and the files that travel."""
