/* One stretch at address 0, which runs wherever it is loaded. The loader jumps to its start. */
ENTRY(module_body)
SECTIONS {
    .text 0 : { KEEP(*(.entry)) *(.text*) *(.rodata*) . = ALIGN(8); KEEP(*(.filled_in)) }
    .state : { *(.data*) *(.bss*) *(.got) }
    /DISCARD/ : { *(.eh_frame*) *(.ARM.exidx*) *(.note*) }
}
ASSERT(SIZEOF(.state) == 0, "the module can have no variables or absolute addresses")
