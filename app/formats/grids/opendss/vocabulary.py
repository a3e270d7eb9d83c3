"""What of OpenDSS's language reaches the engine: only what defines a circuit, and nothing that names a file."""

PLAIN_COMMANDS = {"calcvoltagebases", "makebuslist", "allocateloads", "setloadandgenkv", "reprocessbuses"}
"""Passed on with no arguments."""
ELEMENT_COMMANDS = {"enable", "disable", "open", "close", "setkvbase"}
"""Passed on with theirs, which are names and numbers."""
REWRITING_COMMANDS = {"reduce", "remove", "reconductor", "rephase", "makeposseq", "obfuscate", "estimate", "distribute"}
"""Refused: they would change the circuit, and some write files. All other commands only report, and are skipped."""

OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "frequency", "voltagebases", "earthmodel", "longlinecorrection"),
    *("loadmult", "genmult", "allocationfactors", "cfactors", "numallociterations", "cktmodel"),
    *("controlmode", "maxcontroliter", "algorithm", "normvminpu", "normvmaxpu", "%normal"),
}
UNAPPLIED_OPTIONS = {"year", "%growth", "loadmodel"}
"""They would change the load, and are warned of. The options in neither set are for reports and time series."""

CLASSES = {
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
    *("loadshape", "tshape", "priceshape", "growthshape", "xycurve", "tcc_curve"),
    *("vsource", "line", "transformer", "autotrans", "capacitor", "reactor", "fault"),
    *("load", "generator", "pvsystem", "storage", "isource", "indmach012"),
    *("upfc", "vsconverter", "vccs", "gicline", "gictransformer", "gicsource"),
    *("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "fuse", "relay", "recloser"),
    *("energymeter", "sensor"),
}
SKIPPED_CLASSES = {"monitor", "spectrum", "dynamicexp"}
UNRUN_CONTROLS = {"storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol"}

PROGRAM_PROPERTIES = {"usermodel", "shaftmodel", "dynadll"}
"""Refused: each names a library to load."""
_SKIPPED_PROPERTIES = {
    *("debugtrace", "memorymapping", "spectrum", "zonelist"),
    *("userdata", "shaftdata", "dynadata", "dynamiceq", "dynout"),
}
_SWITCHING_CLASSES = {"swtcontrol", "fuse", "relay", "recloser"}


def is_skipped(kind: str, property_: str, value: str) -> bool:
    """Traces, harmonics and dynamics; and actions, which save files, but for switching and scaling a shape."""
    if property_ == "action":
        return kind not in _SWITCHING_CLASSES and not (kind == "loadshape" and value[0] in "nN")
    return property_ in _SKIPPED_PROPERTIES
