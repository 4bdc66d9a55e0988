@ Starts the program in the Secure state, or in the Non-secure one if the word at 0x10001000 is set.
.pushsection .boot, "ax"
    .word 0x10002000
    .word boot
    .rept 14
    .word secure_fault
    .endr

.thumb_func
boot:
    ldr r4, =0x28000000     @ the program's vector table
    ldm r4, {r5, r6}        @ its stack pointer and reset handler
    ldr r0, =0x10001000
    ldr r0, [r0]
    cbnz r0, non_secure
    ldr r0, =0xe000ed08     @ VTOR
    str r4, [r0]
    msr msp, r5
    bx r6

non_secure:
    ldr r0, =0x58008000     @ the protection controller of the program's memory
    ldr r1, [r0, #0x10]     @ BLK_MAX
    mvn r2, #0
1:  str r1, [r0, #0x18]     @ BLK_IDX
    str r2, [r0, #0x1c]     @ BLK_LUT: these blocks are Non-secure
    subs r1, #1
    bpl 1b
    ldr r0, =0x50080070     @ APBNSPPC0: so are the two timers
    movs r1, #3
    str r1, [r0]
    ldr r0, =0xe000e380     @ NVIC_ITNS0: and the second one's interrupt
    movs r1, #0x10
    str r1, [r0]
    ldr r0, =0xe000edd0     @ SAU_CTRL: ALLNS
    movs r1, #2
    str r1, [r0]
    ldr r0, =0xe000ed8c     @ NSACR: the FPU is Non-secure
    mov r1, #0xc00
    str r1, [r0]
    ldr r0, =0xe002ed08     @ the Non-secure VTOR
    str r4, [r0]
    msr msp_ns, r5
    bic r6, #1
    bxns r6

.thumb_func
secure_fault:
    movs r0, #0x18          @ semihosting's exit, with a run-time error
    ldr r1, =0x20023
    bkpt #0xab
.ltorg
.popsection
