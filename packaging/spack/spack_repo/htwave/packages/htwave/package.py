"""For Spack 1.0 and later. Spack has never been run on this file; see docs/install.md."""

from pathlib import Path

from spack.package import depends_on, extends, variant, version
from spack_repo.builtin.build_systems.cmake import CMakePackage

CHECKOUT = Path(__file__).resolve().parents[6]


class Htwave(CMakePackage):
    """Solves elliptic and parabolic PDEs and eigenvalue problems in high
    dimension, with computed error bounds."""

    # There is no public download, so the source is the repository that holds this file.
    git = CHECKOUT.as_uri()

    version("main", branch="main")

    variant("python", default=True, description="Build the Python module")

    depends_on("c", type="build")
    depends_on("cxx", type="build")
    depends_on("cmake@3.22:", type="build")

    depends_on("mpi", type=("build", "link", "run"))
    depends_on("blas")
    depends_on("lapack")
    depends_on("scalapack")
    depends_on("hdf5@1.10.2:")
    depends_on("zlib-api")
    depends_on("iconv")
    depends_on("boost@1.71:+program_options")
    depends_on("fmt@9:+pic")
    depends_on("nlohmann-json")

    extends("python", when="+python")
    depends_on("python@3.9:", type=("build", "link", "run"), when="+python")
    depends_on("py-pybind11@2.10:", type=("build", "link"), when="+python")
    depends_on("py-numpy", type="run", when="+python")
    depends_on("py-h5py", type="run", when="+python")
    depends_on("py-matplotlib@3.5:", type="run", when="+python")

    def flag_handler(self, name, flags):
        # The default of Intel's compiler would make the error bounds false, and CMake refuses it.
        if name == "cxxflags" and self.spec.satisfies("%cxx=intel-oneapi-compilers"):
            flags.append("-fp-model=precise")
        return flags, None, None

    def cmake_args(self):
        spec = self.spec
        settings = {
            "BUILD_TESTING": False,
            "MPI_C_COMPILER": spec["mpi"].mpicc,
            "MPI_CXX_COMPILER": spec["mpi"].mpicxx,
            "BLAS_LIBRARIES": spec["blas"].libs.joined(";"),
            "LAPACK_LIBRARIES": (spec["lapack"].libs + spec["blas"].libs).joined(";"),
            "SCALAPACK_LIBRARY": spec["scalapack"].libs.joined(";"),
        }
        if spec.satisfies("+python"):
            settings["Python_EXECUTABLE"] = spec["python"].command.path
            settings["HTWAVE_INSTALL_PYTHONDIR"] = spec["python"].package.platlib
        else:
            settings["CMAKE_DISABLE_FIND_PACKAGE_Python"] = True
        return [self.define(name, value) for name, value in settings.items()]
