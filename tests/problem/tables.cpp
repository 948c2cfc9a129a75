#include "specification/tables.hpp"

#include <gtest/gtest.h>

#include <fstream>

#include "specification/specification.hpp"
#include "support/scratch_folder.hpp"

namespace htwave {
namespace {

class Tables : public ScratchFolder {
 protected:
  [[nodiscard]] DataTable table_in(const std::string& text, const std::string& words = "") const {
    std::ofstream(folder / "t.csv", std::ios::binary) << text;
    Definitions definitions;
    return read_data_table(parse_table_option("k=" + words + "t.csv"), folder, definitions);
  }
};

std::string table_refusal(const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    return error.what();
  }
  return "accepted";
}

TEST_F(Tables, SpellingsOfAProfileAgree) {
  const DataTable clean{{{0, 0.5, 1}}, {2, 3.25, -1}};
  for (const char* text :
       {"0,2\n0.5,3.25\n1,-1", "0\t2\r\n0,5\t3,25\r\n1\t-1\r\n", "Soil 2024\n\ndepth;k\n0;2\n;\n0,5;3,25\n1;-1\n;;\n",
        "2024 survey of plot 7\n0 2\n\n.5 3.25\n1 -1", ",,\n,x [m],k\n,0,2\n,0.5,3.25\n,1,-1", "1|-1\n0.5|3.25\n0|2",
        ",x,k\n0,0,2\n1,0.5,3.25\n2,1,-1", "k,x\n2,0\n3.25,0.5\n-1,1", "# x k\n0.0e+00 2\n5D-1 3.25\n1 \u22121",
        "\ufeff\"x\",\"k\"\n\"0\",\"2\"\n\"0,5\",\"3,25\"\n\"1\",\"-1\""})
    EXPECT_EQ(table_in(text), clean) << text;
}

TEST_F(Tables, LayoutsOfAMapAgree) {
  const DataTable clean{{{0, 1}, {0, 0.5, 1}}, {1, 2, 3, 4, 5, 6}};
  for (const char* text :
       {"0 0 1\n0 .5 2\n0 1 3\n\n1 0 4\n1 .5 5\n1 1 6", "0 0 1\n1 0 4\n0 .5 2\n1 .5 5\n0 1 3\n1 1 6",
        "y,x,k\n0,0,1\n.5,0,2\n1,0,3\n0,1,4\n.5,1,5\n1,1,6", "A map\n;0;0,5;1\n0;1;2;3\n1;4;5;6",
        "x\\y,0,.5,1\n0,1,2,3\n1,4,5,6", "y\\x,0,1\n1,3,6\n.5,2,5\n0,1,4", "\t0\t.5\t1\n0\t1\t2\t3\n1\t4\t5\t6"})
    EXPECT_EQ(table_in(text), clean) << text;
  EXPECT_EQ(table_in("1 2 3\n4 5 6", "values:"), clean);
  EXPECT_EQ(table_in(",0,1,2\n0,1,2,3\n1,4,5,6", "values:"), clean);
}

TEST_F(Tables, CellsComeFromCentresOrLowerEdges) {
  const DataTable cells{{{0, 0.5, 1}}, {7, 8}, Interpolation::constant};
  EXPECT_EQ(table_in("0.25 7\n0.75 8", "constant:"), cells);
  EXPECT_EQ(table_in("0 7\n0.5 8", "steps:"), cells);
  EXPECT_EQ(table_in("7\n8", "constant:"), cells);
}

TEST_F(Tables, BadFilesNameTheirFault) {
  std::string long_profile;
  for (std::size_t k = 0; k < max_table_points + 2; ++k) long_profile += std::to_string(k) + " 1\n";
  for (const auto& [text, cause] : std::vector<std::pair<std::string, std::string>>{
           {"0,1\n1\n2,3", "line 2: the table is ragged"},
           {"0,1\n1,2,3\n2,3", "line 2: the table is ragged"},
           {"0,1\n2,2\n1,3", "line 3: the coordinates in column 1 are not sorted"},
           {"0,1\n1,2\n1,3", "line 3: this point has a value already"},
           {"0,nan\n1,2\n2,3", "line 1: 'nan' is not a finite number"},
           {"0,1\n1,#N/A\n2,3", "line 2"},
           {"0 0 1\n0 1 1\n1 0 1", "do not fill a grid"},
           {",0,2,1\n0,1,2,3\n1,4,5,6", "argument 2 are not sorted"},
           {"0;1,5\n1;2.5", "one decimal mark"},
           {"x,k\n", "no row of numbers"},
           {"0,1", "at least two rows"},
           {long_profile, "limit of 10000"}}) {
    const std::string message = table_refusal([&, &text = text] { static_cast<void>(table_in(text)); });
    EXPECT_TRUE(message.starts_with("--table k: ") && message.find(cause) != std::string::npos) << message;
  }
}

TEST_F(Tables, FormulasMustStayOnTheGrid) {
  const auto refusal = [](const OptionTexts& texts) {
    Specification given = make_specification(texts, {});
    given.dim = 2;
    given.tables = {{"k", {{{0, 1}}, {1, 2}}}};
    Definitions definitions = make_definitions(given);
    return table_refusal([&] { static_cast<void>(make_problem(given, definitions)); });
  };
  for (const OptionTexts& texts : std::vector<OptionTexts>{{{"box", "0:1,0:2"}, {"potential", "k(x)"}},
                                                           {{"box", "0:1,0:2"}, {"rhs", "prod(k(x))"}},
                                                           {{"weight", "k(i*x)"}},
                                                           {{"reaction", "k(2)"}},
                                                           {{"rhs", "k(x1+x2)"}},
                                                           {{"parameters", "1"}, {"conductivity", "k(p1)"}},
                                                           {{"until", "2"}, {"rhs", "x1*k(t)"}}})
    EXPECT_NE(refusal(texts).find("smaller than the box"), std::string::npos) << texts.back().second;
  for (const char* rhs : {"x1<0.5 ? k(2*x1) : 0", "k(min(2*x1,1))", "k(1.000001*x2)", "k(x1-x1*x2)"})
    EXPECT_EQ(refusal({{"rhs", rhs}}), "accepted");
  EXPECT_EQ(refusal({{"rhs", "k(x1,x2)"}}), "--rhs: the table k takes 1 argument, not 2");
}

}  // namespace
}  // namespace htwave
