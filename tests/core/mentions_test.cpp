#include "core/mentions.hpp"

#include <gtest/gtest.h>

#include <string>

namespace htwave {
namespace {

std::string listed(std::string_view message) {
  std::string list;
  for (const auto& [option, next_word] : mentions(message)) list.append(option).append("=").append(next_word) += ';';
  return list;
}

TEST(Mentions, AreTheOptionsOutsideWhatAUserWrote) {
  EXPECT_EQ(listed("--max-rank was reached before --tol"), "--max-rank=was;--tol=;");
  EXPECT_EQ(listed("--rhs: '1 --tol' is Richardson's; use --method galerkin."), "--rhs=;--method=galerkin;");
  EXPECT_EQ(listed("a--tol, ---tol, --9, -- and the sides' --box --"), "--box=;");
  EXPECT_EQ(listed("an open ' before --tol"), "--tol=;");
}

TEST(Mentions, TheSubjectComesFirst) {
  const Mention subject = subject_of("--define Len_2: unknown name").value_or(Mention{});
  EXPECT_EQ(subject.option, "--define");
  EXPECT_EQ(subject.next_word, "Len_2");
  for (const char* message : {"", "--", "see --box", "'--rhs'"}) EXPECT_FALSE(subject_of(message)) << message;
}

}  // namespace
}  // namespace htwave
