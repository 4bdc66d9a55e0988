/* The `virt` board with no runtime. It loads the whole image into zeroed RAM and starts at its base. */
ENTRY(_start)
SECTIONS {
    . = 0x80000000;
    .text : { KEEP(*(.start)) *(.text .text.*) }
    .rodata : { *(.rodata .rodata.*) }
}
