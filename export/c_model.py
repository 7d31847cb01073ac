"""A model as C source."""

from beatwire.device import Model
from beatwire.device.reference.model.layers import layer_bytes

_BYTES_A_LINE = 16
_BODY_AT = 16


def _c_view(model: Model, size: int) -> str:
    """What `bw_model_load` would make of the model's file of `size` bytes, as an initialiser."""
    knn, rhythm = model.prototypes, model.rhythm
    # Each part ends where the next one starts, and the last before the checksum.
    at = size - 4
    places = {}
    for name, length in (
        ("labels", knn.labels.size if knn else 0),
        ("points", knn.points.size if knn else 0),
        ("layers", len(layer_bytes(model.layers))),
        ("gate", len(layer_bytes(model.gate))),
    ):
        places[name] = at = at - length
    fields = {"rhythm": "first_rhythm"}
    if rhythm:
        places["rhythm"] = _BODY_AT
        if model.follows_rhythm:
            end = _BODY_AT + len(rhythm.to_bytes())
            places["verdict_layers"] = end - len(layer_bytes(rhythm.verdict))
            places["beat_layers"] = places["verdict_layers"] - len(layer_bytes(rhythm.beat))
    fields |= {name: f"bw_model_data + {place}" for name, place in places.items()}
    fields |= {"hash": "BW_MODEL_DATA_HASH", "gate_count": str(len(model.gate))}
    fields["layer_count"] = str(len(model.layers))
    if knn:
        count, width = map(str, knn.points.shape)
        fields |= {"point_count": count, "width": width, "neighbours": str(knn.neighbours)}
        fields["vote"] = "bw_vote"
    if model.follows_rhythm:
        fields["assess"] = "bw_assess" if rhythm else "bw_assess_first"
        steps = ("init", "beat", "block", "flush")
        fields |= {f"rhythm_{step}": f"bw_rhythm_{step}" for step in steps}
    return (
        ("" if rhythm else "static const uint8_t first_rhythm[] BW_ROM = BW_FIRST_RHYTHM;\n\n")
        + "const bw_model bw_exported_model = {\n"
        + "".join(f"    .{name} = {value},\n" for name, value in fields.items())
        + "};"
    )


def c_array(data: bytes) -> dict[str, bytes]:
    """`model_data.c` and `model_data.h`: a model file as an array, and ready to run."""
    model = Model.from_bytes(data)
    data = model.to_bytes(card=False)
    banner = f"/* A beatwire {model.kind} model. Written by beatwire export. */"
    header = f"""{banner}
#ifndef BW_MODEL_DATA_H
#define BW_MODEL_DATA_H

#include "beatwire.h"

#ifdef __cplusplus
extern "C" {{
#endif

#define BW_MODEL_DATA_HASH 0x{model.hash:08x}u

/* Ready for bw_init. It links only the code that this model needs. */
extern const bw_model bw_exported_model;

/* Its file, for bw_model_load, which links the code of every kind of model. */
extern const uint8_t bw_model_data[{len(data)}] BW_ROM;

#ifdef __cplusplus
}}
#endif
#endif
"""
    rows = "\n".join(
        "    " + " ".join(f"0x{byte:02x}," for byte in data[at : at + _BYTES_A_LINE])
        for at in range(0, len(data), _BYTES_A_LINE)
    )
    source = f"""{banner}
#include "model_data.h"

#include "model.h"
#include "rhythm.h"
#include "rhythm_frames.h"

const uint8_t bw_model_data[{len(data)}] BW_ROM = {{
{rows}
}};

{_c_view(model, len(data))}
"""
    return {"model_data.h": header.encode(), "model_data.c": source.encode()}
