#include <filesystem>
#include <fstream>

#include "command/job_arguments.hpp"
#include "fuzz.hpp"
#include "options/job_reader.hpp"
#include "text/text.hpp"

using namespace htwave;

namespace {

void parse(const std::vector<std::string>& arguments) {
  JobReader reader(read_job_arguments(arguments, Goal::solve));
  reader.read_problem();
  const Specification& given = reader.job.texts;
  require(reader.job.problem.dim == given.dim, "the dimension is kept");
  require(!first_difference(given, make_specification(option_texts(given), given.diffusion_entries)),
          "a specification survives being stored");
}

}  // namespace

/// Reads the input as a problem file in the current folder, and as a command line with an argument on each line.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  // No input may name a file outside this folder; the target `matrix` covers the contents of files.
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  if (input.find('/') != std::string_view::npos) return 0;
  fuzz(data, size, [](std::string_view text, int) {
    std::ofstream("input.ini", std::ios::binary) << text;
    parse({"input.ini"});
  });
  return fuzz(data, size, [](std::string_view text, int) {
    const std::vector<std::string_view> lines = split(text, '\n');
    parse({lines.begin(), lines.end()});
  });
}
