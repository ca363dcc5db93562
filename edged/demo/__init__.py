"""`edged demo`: a whole deployment on loopback, with generated clips and simulated viewers."""
