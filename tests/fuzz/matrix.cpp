#include <cmath>

#include "fuzz.hpp"
#include "problem/definiteness.hpp"
#include "specification/diffusion.hpp"
#include "text/text.hpp"

using namespace htwave;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  return fuzz(data, size, [](std::string_view bytes, int dim) {
    const std::string text = plain_punctuation(decode_text(std::string(bytes), "matrix"));
    const std::vector<MatrixEntry> entries = parse_matrix(text, dim, "matrix");
    require(!entries.empty(), "a file never stands for the identity by default");
    for (const MatrixEntry& entry : entries) require(std::isfinite(entry.value), "entries are finite");
    const Spectrum spectrum = correlation_spectrum(symmetrised(entries, dim), dim);
    require(spectrum.lower > 0 && spectrum.lower <= 1 && spectrum.upper >= 1, "the spectrum has the mean 1");
  });
}
