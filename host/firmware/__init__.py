"""The C runtime on microcontrollers: cross-compiled images, QEMU, and what they cost."""
