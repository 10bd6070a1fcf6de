description: >-
  An unbalanced village feeder is islanded on three four-wire converters at 2 s, loses its sync at 5 s, and takes a
  fault from phase b to ground at 8 s. It rides through the fault, while the converters' clocks drift apart.
duration: 20
model: emt
defaults: rated
record: {every: 2 ms, waveforms: [{from: 7.96, to: 8.2}]}
grid:
  voltage_ll: 400 V
  buses: [{name: mv, voltage_ll: 20 kV}]
  external_grids: [{name: utility, bus: mv, short_circuit_power: 100 MVA}]
  transformers:
    - {name: substation, from: mv, to: square, vector_group: Dyn11, rating: 250 kVA, impedance: 4 %, x_over_r: 3}
  lines:
    - {name: high_street, from: square, to: school, r: 30 mOhm, l: 40 uH, r0: 120 mOhm, l0: 150 uH}
    - {name: mill_road, from: square, to: mill, r: 45 mOhm, l: 60 uH, r0: 180 mOhm, l0: 220 uH}
    - {name: farm_lane, from: mill, to: farm, phases: b, r: 150 mOhm, l: 120 uH}
  loads:
    - {name: shops, bus: square, power: 30 kW, power_factor: 0.95}
    - {name: homes_a, bus: school, phases: a, power: 12 kW}
    - {name: homes_c, bus: school, phases: c, power: 6 kW}
    - {name: welder, bus: mill, phases: ca, connection: delta, power: 8 kW, power_factor: 0.9}
    - {name: dairy, bus: farm, phases: b, type: constant_current, power: 5 kW, power_factor: 0.95}
  generators:
    - {name: roof, bus: school, phases: c, power: 3 kW}
converters:
  - {name: c1, bus: square, rating: 60 kVA, wires: 4, clock: {skew_ppm: 10}, control: &droop {p_set: 0.25 pu}}
  - {name: c2, bus: school, rating: 60 kVA, wires: 4, clock: {skew_ppm: -10}, control: *droop}
  - {name: c3, bus: mill, rating: 60 kVA, wires: 4, control: *droop}
sync: {type: ptp}
events:
  - {at: 2, do: trip, transformer: substation}
  - {at: 5, do: cut_sync}
  - {at: 5, do: set_skew, converter: c1, ppm: 20}   # its crystal warms up, which holdover cannot know
  - {at: 8, do: fault, bus: farm, phases: b, r: 0.1, duration: 0.1}
