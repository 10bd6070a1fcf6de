description: >-
  A plant at 480 V and 60 Hz, written from its nameplates. Two 250 kVA converters take its load when the utility is lost.
duration: 4 s
defaults: rated
grid:
  frequency: 60 Hz
  voltage_ll: 480 V
  buses: [{name: mv, voltage_ll: 13.8 kV}]
  external_grids: [{name: utility, bus: mv, short_circuit_power: 100 MVA, x_over_r: 10}]
  transformers:
    - {name: t1, from: mv, to: lv, rating: 500 kVA, impedance: 5.75 %, x_over_r: 8, shift: 30 deg}
  lines:
    - {name: l1, from: lv, to: b1, r: 5 mOhm, l: 50 uH}
    - {name: l2, from: lv, to: b2, r: 5 mOhm, l: 50 uH}
  loads: [{name: plant, bus: lv, power: 380 kW, power_factor: 0.95}]
converters:
  - {name: c1, bus: b1, rating: 250 kVA, control: &droop {p_set: 0.4 pu, v_set: 1.03 pu}}
  - {name: c2, bus: b2, rating: 250 kVA, control: *droop}
events:
  - {at: 1 s, do: trip, transformer: t1}
  - {at: 2.5 s, do: set_load, load: plant, power: 300 kW, power_factor: 0.95}
