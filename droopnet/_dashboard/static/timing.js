// The timing faults that the controls offer. One with a `unit` takes a number, at first `offered`.

const [SYNCED, STAMPED, PTP] = [["fibre", "ptp", "gps"], ["ptp", "gps"], ["ptp"]];
const BURST = 10; // s

const FAULTS = [
  { text: "spoof: drag", syncs: SYNCED, unit: "ppm", offered: 5, event: (ppm) => ["spoof", { ppm }] },
  { text: "spoof: jump", syncs: SYNCED, unit: "s", offered: 100e-6, event: (seconds) => ["spoof", { seconds }] },
  { text: "end spoof", syncs: SYNCED, event: () => ["end_spoof"] },
  { text: "path asymmetry", syncs: PTP, unit: "s", offered: 20e-6, event: (asymmetry) => ["set_path", { asymmetry }] },
  { text: "path delay", syncs: PTP, unit: "s", offered: 500e-6, event: (delay) => ["set_path", { delay }] },
  { text: "path jitter", syncs: SYNCED, unit: "s", offered: 1e-6, event: (jitter) => ["set_path", { jitter }] },
  { text: "path loss", syncs: STAMPED, unit: "%", offered: 20, event: (percent) => ["set_path", { loss: percent / 100 }] },
  { text: `${BURST} s of queueing`, syncs: PTP, unit: "s", offered: 100e-6, event: (delay) => ["delay_burst", { delay, duration: BURST }] },
  { text: "leap second", syncs: [...SYNCED, "none"], event: () => ["leap_second"] },
];

export const timingFaults = (sync) => FAULTS.filter(({ syncs }) => syncs.includes(sync));
