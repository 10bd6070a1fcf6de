"""MATPOWER's named constants, from 1 and in the order in which its idx_* functions return them."""

from __future__ import annotations


def _count(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


CONSTANTS = {
    "idx_bus": _count("PQ PV REF NONE")
    | _count("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _count("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _count("PF QF PT QT MU_SF MU_ST", 14)
    | _count("ANGMIN ANGMAX", 12)
    | _count("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _count("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _count("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _count("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _count("PW_LINEAR POLYNOMIAL") | _count("MODEL STARTUP SHUTDOWN NCOST COST"),
}
