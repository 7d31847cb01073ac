"""A model as C source."""

from collections.abc import Iterable
from dataclasses import astuple

from beatwire.device import Model
from beatwire.device.reference.constants import EVENT_KINDS
from beatwire.device.reference.model import RhythmModel
from beatwire.device.reference.model.layers import layer_bytes
from beatwire.device.reference.model.table import BY_RULE, input_bytes
from beatwire.device.reference.rhythm.first_pipeline import FIRST_RHYTHM

_BYTES_A_LINE = 16
_BODY_AT = 16


def _braced(items: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def _networks(model: Model, rhythm: RhythmModel) -> tuple[list[str], bytes]:
    """An initialiser for each network; and `implied`, the bytes that its format leaves out."""
    implied, networks, at = b"", [], _BODY_AT + len(rhythm.to_bytes())
    parts = list(zip(rhythm.networks, rhythm.rules.inputs, (*rhythm.rules.states, 0), strict=True))
    for layers, names, state in reversed(parts):
        places = []
        for part, held_since in ((input_bytes(names), 3), (layer_bytes(layers), 2)):
            if model.pipeline >= held_since:
                at -= len(part)
                places.append(f"bw_model_data + {at}")
            else:
                places.append(f"implied + {len(implied)}")
                implied += part
        sizes = (len(layers), layers[-1].outputs - 2 * state, state) if layers else ()
        networks.append(_braced((*places[::-1], *sizes) if layers else ("NULL", "NULL", 0, 0, 0)))
    return networks[::-1], implied


def _c_view(model: Model, size: int) -> str:
    """What `bw_model_load` would make of the model's file of `size` bytes, as an initialiser."""
    knn, rhythm = model.prototypes, model.rhythm or FIRST_RHYTHM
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
    networks, implied = _networks(model, rhythm)
    rows = (rhythm.rules.kinds[name] for name in EVENT_KINDS)
    fields = {
        "settings": _braced(astuple(rhythm.rules.settings)),
        "r_preference": str(rhythm.r_preference),
        "kinds": _braced(_braced((r.source, _braced(r[1:3]), int(r.flags))) for r in rows),
        "networks": _braced(networks),
    }
    fields |= {name: f"bw_model_data + {place}" for name, place in places.items()}
    fields |= {"hash": "BW_MODEL_DATA_HASH", "gate_count": str(len(model.gate))}
    fields["layer_count"] = str(len(model.layers))
    if knn:
        count, width = map(str, knn.points.shape)
        fields |= {"point_count": count, "width": width, "neighbours": str(knn.neighbours)}
        fields["vote"] = "bw_vote"
    if model.follows_rhythm:
        by_level = rhythm.rules.kinds["asystole"].source == BY_RULE
        fields["assess"] = "bw_assess_by_level" if by_level else "bw_assess"
        steps = ("init", "beat", "block", "flush")
        fields |= {f"rhythm_{step}": f"bw_rhythm_{step}" for step in steps}
    return (
        (f"static const uint8_t implied[] BW_ROM = {_braced(implied)};\n\n" if implied else "")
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
