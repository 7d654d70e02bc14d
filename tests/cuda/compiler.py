"""XLA's CUDA compiler, with no card: each program that runs on the CPU is also compiled for an A100.

The compiler comes from JAX's plugin and NVIDIA's ptxas, which `make cuda` installs in a folder apart,
so that JAX does not look for a card as it starts.
"""

import os
import re
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src import xla_bridge
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding

from secrjax.runtime import programs
from secrjax.runtime.identity import describe

FOLDER = Path(os.environ.get("SECRJAX_CUDA_COMPILER") or Path(__file__).parents[2] / ".venv-cuda")
DEVICES = 2
A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 minor: 0 }
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  l2_cache_size: 41943040 device_memory_size: 40000000000 memory_bandwidth: 1555000000000
}
platform_name: "CUDA" device_description_str: "A100"
"""


class Enough(BaseException):
    """Ends a job at a program that is too large to run on a CPU. No handler in the package takes it."""


@dataclass(eq=False)
class Both:
    """Stands in for a compiled program: it runs as the CPU's, and takes the memory of the card's."""

    compiler: "Compiler"
    name: str
    on_cpu: Any = None
    use: Any = None
    seconds: float = 0.0
    storable: bool = False
    faults: list[str] = field(default_factory=list)

    def __call__(self, *arguments):
        self.compiler.called.add(self)
        if self.name == self.compiler.until:
            raise Enough
        return self.on_cpu(*arguments)

    def memory_analysis(self):
        return self.use or self.on_cpu.memory_analysis()

    @property
    def memory(self):
        use = self.memory_analysis()
        return use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes


class Compiler:
    """`obtain` and `lower` take the place of those in `runtime/programs.py`.

    Attributes:
        compiled: every program so far.
        called: those that were run; one that a search for a batch size only measured is not.
        traced: the file and first line of each function that went into any of them.
    """

    def __init__(self):
        plugins = list(FOLDER.glob("jax_plugins/xla_cuda*/xla_cuda_plugin.so"))
        assert plugins, f"The CUDA compiler is not in {FOLDER}; `make cuda` installs it and runs these tests."
        jax.config.update("jax_platforms", "cpu")
        jax.config.update("jax_num_cpu_devices", DEVICES)  # so these tests need a process of their own
        jax.devices()
        xla_bridge.register_plugin("cuda", library_path=str(plugins[0]))
        self._options = {
            "xla_gpu_cuda_data_dir": str(next(FOLDER.glob("nvidia/*/bin/ptxas")).parents[1]),
            "xla_gpu_autotune_level": 0,  # tuning runs the kernels
        }
        self._cards = topologies.get_topology_desc(
            "cards", "cuda", topology=f"1x1x{DEVICES}", target_config=A100
        ).devices
        self._lower = programs._lower
        self.compiled, self.called, self.traced, self.until = [], set(), set(), None

    def lower(self, function, arguments):
        def note(frame, *_):
            self.traced.add((frame.f_code.co_filename, frame.f_code.co_firstlineno))

        before = sys.gettrace()
        sys.settrace(note)
        try:
            return self._lower(function, arguments)
        finally:
            sys.settrace(before)

    def obtain(self, function, structure, shapes, device, kind):
        program = Both(self, getattr(function, "__qualname__", repr(function)))
        self.compiled.append(program)
        arguments = jax.tree.unflatten(structure, shapes)
        program.storable = describe(function, arguments) is not None
        with jax.enable_x64(True):
            program.on_cpu = programs._compile(
                self.lower(function, arguments), programs.CPU_OPTIONS["slight"]
            )
            began = time.perf_counter()
            try:
                lowered = self._for_cards(function, structure, shapes)
                program.faults += _faults(lowered.as_text())
                program.use = lowered.compile(self._options).memory_analysis()
            except Exception as error:
                program.faults.append(f"does not compile for CUDA: {str(error)[:1000]}")
            program.seconds = time.perf_counter() - began
        return program

    def _for_cards(self, function, structure, shapes):
        moved = [jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=self._moved(one)) for one in shapes]
        if all(len(one.sharding.device_set) == 1 for one in shapes):
            return self._lower(function, jax.tree.unflatten(structure, moved))
        # A sharded function holds the mesh of CPUs, and only its exported form can leave them.
        flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
        with jax.default_matmul_precision("highest"):
            return self._lower(jax.export.export(flat, platforms=["cuda"])(*shapes).call, moved)

    def _moved(self, shape):
        if len(shape.sharding.device_set) == 1:
            return programs._single_device(self._cards[0])
        return NamedSharding(Mesh(np.array(self._cards), shape.sharding.mesh.axis_names), shape.sharding.spec)


def _faults(text):
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*f32.*", text)
    return ["calls back to the host"] * bool(re.search(r"custom_call @\w*callback", text)) + [
        "lets a card round a float32 product to TF32"
    ] * any("HIGHEST" not in product for product in products)
