"""Commands for Renode's monitor that run a Cortex-M firmware to its verdict. It is IronPython 2.

It does what a debug probe would: it drains defmt-rtt's buffer, and serves a semihosting exit.
The directory that ADM_RUN names holds `firmware.elf`, and gets `log`, `notes` and `verdict`.
"""

import os

import clr
from Antmicro.Renode.Core import EmulationManager
from Antmicro.Renode.Exceptions import RecoverableException
from Antmicro.Renode.Peripherals.CPU import HaltReason
from Antmicro.Renode.Time import TimeInterval
from Antmicro.Renode.Utilities import Misc
from System import AppDomain

PASSED, CHECK_FAILED, PANIC, FAULT, HANG, EARLY_EXIT = 0, 1, 101, 120, 121, 123

STEP_MILLIS = 20
FAULT_VECTORS = range(3, 7)
SEMIHOSTING_CALL, UDF = 0xBEAB, 0xDE00
SYS_EXIT, SYS_EXIT_EXTENDED, APPLICATION_EXIT = 0x18, 0x20, 0x20026


class Run:
    directory = os.environ["ADM_RUN"]
    limit_seconds = 10.0
    rtt = None
    verdict = None
    has_faulted = False
    is_watched = False


def append(name, data):
    with open(os.path.join(Run.directory, name), "ab") as output:
        output.write(data)


def note(text):
    append("notes", text + "\n")


def bus():
    return monitor.Machine.SystemBus


def cpu():
    return monitor.Machine["sysbus.cpu"]


def symbol(name):
    try:
        return list(bus().GetAllSymbolAddresses(name))[0]
    except RecoverableException:
        return None


def seconds():
    cpu().SyncTime()
    return monitor.Machine.ElapsedVirtualTime.TimeElapsed.TotalSeconds


def conclude(verdict, reason=None):
    if Run.verdict is None:
        Run.verdict = verdict
        if reason:
            note(reason)


def mc_platform(path, *changes):
    """Loads one of Renode's platform files, without the register names that it would download, and
    with these lines added."""
    # conda-forge's package keeps them apart from the program.
    root = os.path.join(AppDomain.CurrentDomain.BaseDirectory, "..", "..", "share", "renode-cli")
    if not os.path.exists(os.path.join(root, path)):
        _, root = Misc.TryGetRootDirectory()
    with open(os.path.join(root, path)) as stock:
        append("chip.repl", "".join(line for line in stock if "ApplySVD" not in line))
    append("chip.repl", "".join("\n%s\n" % line for line in changes))
    monitor.Parse('machine LoadPlatformDescription "%s"' % os.path.join(Run.directory, "chip.repl"))


def mc_time_limit(limit):
    """After this many emulated seconds with no verdict, the firmware has hung."""
    Run.limit_seconds = float(limit)


def mc_expect_blinks(port, pin, count, gap, tolerance):
    """Passes once the pin has changed `count` times after its first change, each within `tolerance`
    of its place on a grid of `gap`. Times are in seconds."""
    count, gap, tolerance = int(count), float(gap), float(tolerance)
    edges = []

    def on_edge(_, is_high):
        now = seconds()
        # Setting the pin up is no blink, and an LED's first one may follow at once.
        if len(edges) == 1 and now - edges[0] < gap / 100:
            del edges[:]
        edges.append(now)
        drift = now - edges[0] - (len(edges) - 1) * gap
        if abs(drift) > tolerance:
            conclude(CHECK_FAILED, "edge %d is %d us off" % (len(edges) - 1, drift * 1e6))
        elif len(edges) > count:
            conclude(PASSED, "%d edges on time" % count)

    wire = 'led: Miscellaneous.LED @ %s %s\n%s:\n    %s -> led@0\n' % (port, pin, port, pin)
    append("led.repl", wire)
    monitor.Parse('machine LoadPlatformDescription "%s"' % os.path.join(Run.directory, "led.repl"))
    monitor.Machine["sysbus.%s.led" % port].StateChanged += on_edge
    Run.is_watched = True


def on_semihosting(core, _):
    call, argument = (int(core.GetRegister(number).RawValue) for number in (0, 1))
    if call == SYS_EXIT:
        code = PASSED if argument == APPLICATION_EXIT else CHECK_FAILED
    elif call == SYS_EXIT_EXTENDED:
        reason, code = (int(bus().ReadDoubleWord(argument + offset)) for offset in (0, 4))
        code = code if reason == APPLICATION_EXIT and code < 256 else CHECK_FAILED
    else:
        return
    if code == PASSED and Run.is_watched:
        conclude(EARLY_EXIT, "the firmware exited while its pin was still being watched")
    conclude(code)
    core.IsHalted = True


def on_panic(core, _):
    conclude(PANIC, "the firmware panicked")
    core.IsHalted = True


def on_fault(_core, _address):
    # It runs on for a step, since the handler may have something to say.
    Run.has_faulted = True


def on_halt(halt):
    if halt.Reason == HaltReason.Abort:
        conclude(FAULT, "the firmware jumped to an address with no memory, or locked up")
        finish()
        # Renode pauses the machine, so the step under way would never end, nor would a clean exit.
        clr.AddReference("System")
        from System.Diagnostics import Process

        Process.GetCurrentProcess().Kill()


def mc_load_firmware():
    monitor.Parse('sysbus LoadELF "%s"' % os.path.join(Run.directory, "firmware.elf"))
    vectors, Run.rtt = symbol("__vector_table"), symbol("_SEGGER_RTT")
    cpu().VectorTableOffset = vectors
    cpu().Halted += on_halt
    for handler in set(bus().ReadDoubleWord(vectors + 4 * number) for number in FAULT_VECTORS):
        cpu().AddHook(handler & ~1, on_fault)
    # panic-probe ends in `udf #0`. Data that looks like either instruction is never executed.
    hooks = {SEMIHOSTING_CALL: on_semihosting, UDF: on_panic}
    start = symbol("__stext")
    code = bus().ReadBytes(start, int(symbol("__etext") - start))
    for offset in range(0, len(code) - 1, 2):
        hook = hooks.get(int(code[offset]) | int(code[offset + 1]) << 8)
        if hook:
            cpu().AddHook(start + offset, hook)


def drain():
    """Takes what is in the first up channel, and has the firmware wait from now on if that is full."""
    rtt = Run.rtt
    if rtt is None:
        return
    buffer, size, write, read = (int(bus().ReadDoubleWord(rtt + it)) for it in (28, 32, 36, 40))
    if size == 0:
        return
    spans = [(read, write)] if read <= write else [(read, size), (0, write)]
    for start, end in spans:
        if end > start:
            append("log", "".join(map(chr, bus().ReadBytes(buffer + start, end - start))))
    bus().WriteDoubleWord(rtt + 40, write)
    bus().WriteDoubleWord(rtt + 44, 2)


def finish():
    drain()
    append("verdict", str(Run.verdict))


def mc_judge():
    emulation, millis = EmulationManager.Instance.CurrentEmulation, 0
    while Run.verdict is None:
        had_faulted = Run.has_faulted
        emulation.RunFor(TimeInterval.FromMilliseconds(STEP_MILLIS))
        millis += STEP_MILLIS
        drain()
        if had_faulted:
            conclude(FAULT, "the firmware took a fault, or an interrupt with no handler")
        if millis >= Run.limit_seconds * 1000:
            conclude(HANG, "no verdict after %g s of emulated time" % Run.limit_seconds)
    finish()
