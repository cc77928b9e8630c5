/* A small Cortex-M4. The link fails if the program does not fit. start.c has the commands. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

ENTRY(reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : ALIGN(8) { data_start = .; *(.data*) . = ALIGN(8); data_end = .; } > RAM AT > FLASH
    .bss (NOLOAD) : { *(.bss*) *(COMMON) . = ALIGN(8); bss_end = .; } > RAM AT > RAM
}

flash_start = ORIGIN(FLASH);
data_image = LOADADDR(.data);
flash_end = data_image + SIZEOF(.data);
stack_top = ORIGIN(RAM) + LENGTH(RAM);
ASSERT(bss_end + 1K <= stack_top, "The variables leave less than 1 kB of RAM for the stack.")
