"""Bits per resource element of 5G NR's MCSs: 3GPP TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2."""

# By bits in a constellation point: the code rates, times 1024, in order of MCS.
_CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "nr-64qam": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "nr-256qam": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}

NR_RATES = {
    name: [bits * code / 1024 for bits, codes in table.items() for code in codes]
    for name, table in _CODE_RATES.items()
}
