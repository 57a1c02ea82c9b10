"""Weather, dust and faults, served as real Modbus instruments."""
