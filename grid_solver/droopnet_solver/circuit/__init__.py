"""What devices are connected to: buses, the circuit between them, and its linear form."""
