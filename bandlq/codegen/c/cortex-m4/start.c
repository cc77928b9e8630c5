/* Run check.c on a Cortex-M4 with 256 kB of flash and 16 kB of RAM, and no C library.
 *
 * On Debian it needs gcc-arm-none-eabi, libnewlib-dev (for math.h) and qemu-system-arm. In the
 * law's folder, two above this one:
 *
 *     arm-none-eabi-gcc -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 \
 *         -nostdlib -D BANDLQ_NO_MAIN -I. -T check/cortex-m4/memory.ld \
 *         check/cortex-m4/start.c check/check.c bandlq.c bandlq_targets.c -lgcc -o check.elf
 *     qemu-system-arm -M mps2-an386 -nographic -semihosting -kernel check.elf
 *
 * The text and the exit status leave by semihosting, so a real board needs a debugger attached.
 * The FPU has single precision only. A law in double precision runs too, but in software.
 */
#include <stddef.h>
#include <stdint.h>

#include "bandlq.h"

long bandlq_check(long *periods, long *first_wrong, bandlq_real *worst);
void reset(void);

/* From memory.ld. The stack has all the RAM above the variables. */
extern uint32_t flash_start[], flash_end[], data_image[];
extern uint32_t data_start[], data_end[], bss_end[], stack_top[];

#define CPACR (*(volatile uint32_t *)0xe000ed88)
#define PAINT 0xc5c5c5c5u
enum { SYS_WRITE0 = 0x04, SYS_EXIT = 0x18, EXIT_PASSED = 0x20026, EXIT_FAILED = 0x20023 };
enum { GUARD_BYTES = 64 }; /* a stack that comes nearer to the variables may have reached them */

/* A compiler may call these two by itself. Volatile, or it would make them call themselves. */
void *memset(void *to, int value, size_t size)
{
    while (size--) ((volatile unsigned char *)to)[size] = (unsigned char)value;
    return to;
}

void *memcpy(void *to, const void *from, size_t size)
{
    while (size--) ((volatile unsigned char *)to)[size] = ((const unsigned char *)from)[size];
    return to;
}

static void semihost(uint32_t operation, uintptr_t argument)
{
    __asm__ volatile("mov r0, %0\n mov r1, %1\n bkpt 0xab"
                     :
                     : "r"(operation), "r"(argument)
                     : "r0", "r1", "memory");
}

static void say(const char *text) { semihost(SYS_WRITE0, (uintptr_t)text); }

static void say_number(const char *before, unsigned long number)
{
    char digits[12], *first = &digits[sizeof digits - 1];
    *first = 0;
    do *--first = (char)('0' + number % 10);
    while (number /= 10);
    say(before);
    say(first);
}

static void finish(int passed)
{
    for (;;) semihost(SYS_EXIT, passed ? EXIT_PASSED : EXIT_FAILED);
}

static void fault(void)
{
    say("FAILED: the processor took a fault.\n");
    finish(0);
}

static size_t between(const volatile void *low, const volatile void *high)
{
    return (uintptr_t)high - (uintptr_t)low;
}

/* Apart from `reset`, so that no instruction for the FPU can come before that is on. */
__attribute__((noinline)) static int run(void)
{
    long periods, first_wrong;
    bandlq_real worst = 0;
    const long wrong = bandlq_check(&periods, &first_wrong, &worst);
    const volatile uint32_t *mark = bss_end;
    while (*mark == PAINT) mark++;
    if (between(bss_end, mark) < GUARD_BYTES) {
        say("FAILED: the stack overflowed.\n");
        return 0;
    }
    if (wrong != 0) {
        say_number("FAILED: the first wrong answer is in period ", (unsigned long)first_wrong);
        say(".\n");
        return 0;
    }
    say_number("PASSED: ", (unsigned long)periods);
    say_number(" periods of design " BANDLQ_DESIGN ". The largest error is ",
               (unsigned long)(100 * worst));
    say_number("% of what is allowed.\nBytes used: flash ", between(flash_start, flash_end));
    say_number(", variables ", between(data_start, bss_end));
    say_number(", stack ", between(mark, stack_top));
    say(".\n");
    return 1;
}

void reset(void)
{
    volatile uint32_t *word = bss_end;
    uintptr_t stack;
    CPACR |= 0xfu << 20; /* full access to the FPU */
    __asm__ volatile("dsb\n isb\n mov %0, sp" : "=r"(stack) : : "memory");
    memcpy(data_start, data_image, between(data_start, data_end));
    memset(data_end, 0, between(data_end, bss_end));
    while ((uintptr_t)word < stack) *word++ = PAINT;
    finish(run());
}

/* The other faults are off after a reset, and so come as a hard fault. */
__attribute__((used, section(".vectors"))) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} exceptions = {stack_top, reset, fault, fault};
