/* In a file of its own, so that firmware which shows no text does not carry it. */
#include "beatwire.h"

const char *bw_error_text(int error) {
    switch (error) {
    case BW_OK: return "no error";
    case BW_ERR_NOT_A_MODEL: return "this is not a beatwire model";
    case BW_ERR_TRUNCATED: return "the model is truncated";
    case BW_ERR_NEWER: return "the model is newer than this runtime";
    case BW_ERR_DAMAGED: return "the model is damaged: its checksum does not match";
    case BW_ERR_MALFORMED: return "the model is malformed";
    case BW_ERR_RATE: return "the sampling rate is not from 100 to 2000 Hz";
    case BW_ERR_LIMITS: return "an alarm limit is out of range";
    default: return "unknown error";
    }
}
