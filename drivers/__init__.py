"""Gets numbers out of instruments: buses, decoding, profiles and scanning."""
