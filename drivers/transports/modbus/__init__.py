"""Modbus registers, polled over a serial or TCP link. Only `bus` imports pymodbus."""
