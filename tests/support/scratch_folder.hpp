#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

#include "parallel/communicator.hpp"

namespace htwave {

/// Gives all processes a communicator and one empty folder.
class ScratchFolder : public testing::Test {
 protected:
  void SetUp() override {
    std::string name = std::filesystem::temp_directory_path() / "htwave-XXXXXX";
    if (comm.is_coordinator()) {
      EXPECT_NE(mkdtemp(name.data()), nullptr);
    }
    folder = comm.broadcast(name);
  }
  void TearDown() override {
    MPI_Barrier(comm.handle());
    if (comm.is_coordinator()) std::filesystem::remove_all(folder);
  }

  const Communicator comm{MPI_COMM_WORLD};
  std::filesystem::path folder;
};

inline std::string bytes_of(const std::filesystem::path& file) {
  std::ostringstream bytes;
  bytes << std::ifstream(file, std::ios::binary).rdbuf();
  return bytes.str();
}

/// Whether `work` throws an Error of this kind whose message contains `words`.
inline testing::AssertionResult fails(Error::Kind kind, const std::string& words, const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    const bool matches = error.kind() == kind && std::string(error.what()).find(words) != std::string::npos;
    return testing::AssertionResult(matches) << error.what();
  }
  return testing::AssertionFailure() << "nothing was thrown";
}

}  // namespace htwave
