description: Two converters whose law sets their current limit and virtual impedance, through a fault.
controllers: [fault_limiter.py]
duration: 1
record: {states: true, flows: true}
layout:
  converters: 2
  converter: {scheme: indirect, control: {type: fault_limiter}}
events:
  - {at: 0.2, do: fault, bus: pcc, r: 0.5, duration: 0.15}
