"""The PSS/E family: RAW, ROP, INL, CON and GIC."""
