; QEMU 7.2 hangs on an instruction that skips a RET, which libgcc's signed 16-bit multiply has.
; This takes its place: r25:r22 = r27:r26 (signed) * r19:r18 (unsigned).
    .text
    .global __usmulhisi3, __usmulhisi3_tail
__usmulhisi3:
    call __umulhisi3
__usmulhisi3_tail:
    tst r27
    brpl 1f
    sub r24, r18
    sbc r25, r19
1:  ret
