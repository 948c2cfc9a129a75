#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "refusal.hpp"
#include "specification/diffusion.hpp"
#include "text/problem_file.hpp"
#include "text/table.hpp"

namespace htwave {
namespace {

using Numbers = std::vector<double>;

Table table_of(const std::string& bytes, std::size_t columns = 2) {
  const std::string text = plain_punctuation(decode_text(bytes, "file"));
  return parse_table(Lines(text), columns, "file");
}

/// ASCII text with `width` bytes a character.
std::string widened(std::string_view text, int width, bool big_endian, bool marked) {
  std::string bytes;
  const auto put = [&](unsigned code) {
    for (int k = 0; k < width; ++k) bytes += static_cast<char>(code >> (8 * (big_endian ? width - 1 - k : k)));
  };
  if (marked) put(0xfeff);
  for (const char c : text) put(c);
  return bytes;
}

Numbers dense(std::string_view text) {
  Numbers matrix(4);
  for (const auto& [row, column, value] : parse_matrix(text, 2, "file")) matrix[2 * row + column] += value;
  return matrix;
}

TEST(Table, ReadsWhatPeopleSave) {
  const std::string clean = "2.5 -1\n0.125 30\n";
  for (const std::string& bytes : std::vector<std::string>{
           clean, "\ufeff2.5,-1\r\n0.125,30", "2.5, -1,\r0.125, 30,\r\x1a", "2,5;-1\n;\n0,125;30\n",
           "2,5\t-1\n0,125\t30", "\"2,5\",\"-1\"\n\"0,125\",\"30\"",
           "# caf\xe9\n\n% b\n 2.5 -1 # c\n// d\n! e\n.125 +3D1", "sep=;\nRun 3 of May\nx1;x2\n2.5;-1\n0.125;30",
           "\"first value\",\"second value\"\n2.5,-1\n0.125,30", ",2.5,,-1\n,0.125,,30",
           ",X2,x1,note\n0,-1,2.5,checked\n1,30,0.125", "2.5\u00a0\u22121\n1.25d-1 3.E+01", "2.5|-1\n0.125|30",
           widened(clean, 2, false, true), widened(clean, 2, true, true), widened(clean, 2, false, false),
           widened(clean, 2, true, false), widened(clean, 4, false, true), widened(clean, 4, true, true)}) {
    EXPECT_EQ(table_of(bytes).values, (Numbers{2.5, -1, 0.125, 30})) << bytes;
  }
  EXPECT_EQ(table_of("a b\r\n\r\n1 2\r\n#\r\n3 4").lines, (std::vector<std::int64_t>{3, 5}));
  EXPECT_EQ(table_of("x1\n0,5;\n0,25;", 1).values, (Numbers{0.5, 0.25}));
}

TEST(Table, NamesTheLineOfWhatIsWrongOrAmbiguous) {
  const std::vector<std::pair<std::string, const char*>> cases{
      {"# nothing\nx y\n", "no rows"},
      {"1 2\n\n3\n", "line 3: expected 2 numbers, but found 1"},
      {"1,5,2,5", "line 1: expected 2 numbers, but found 4; with decimal commas"},
      {"1;2\n0,5", "line 2: expected 2"},
      {"1,2\n3,,4", "line 2: column 2 is empty"},
      {"1,2\n,3,4", "line 2: column 1 is empty"},
      {"nan nan\n1 2", "line 1: 'nan' in column 1"},
      {"#N/A,#N/A\n1,2", "line 1: '#N/A'"},
      {"O.5 O.5\n1 2", "line 1: 'O.5'"},
      {"x 0.5\n1 2", "line 1: 'x'"},
      {"1 2\nx y", "line 2: 'x'"},
      {"1 1e999", "'1e999' in column 2"},
      {"1 0x10", "'0x10'"},
      {"1 \x1b[0m", "'\\x1b[0m'"},
      {"1 2 3", "found 3; to choose columns, name them"},
      {"x1 x2\n1.5 2 3", "line 2: the header has 2 columns"},
      {"x1,x2,note\n1,", "line 2: column 2 is empty"},
      {"1\t2\n1,250\t3", "line 2: '1,250' may be a decimal fraction"},
      {"1.250;3", "'1.250' may be a decimal fraction"},
      {"1.250;3\n0,5;1", "one decimal mark"},
      {std::string("12 3\0", 5), "not a text file"},
      {"\xff\xfe\x31", "damaged"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { table_of(entry.first); }, entry.second));
}

TEST(Table, ObeysAHeaderThatNamesTheCoordinates) {
  std::vector<std::string> files{"x,y,u\n2.5,-1,7\n0.125,30,8",
                                 "x,y,z\n2.5,-1\n0.125,30",
                                 "y,x\n,-1,,2.5\n,30,,0.125",
                                 "# t y x\n9 -1 2.5\n9 30 0.125",
                                 ",y,x\n0,-1,2.5\n1,30,0.125",  // pandas
                                 ",0,1\n7,2.5,-1\n3,0.125,30",
                                 ",1,0\n0,-1,2.5\n1,30,0.125",
                                 "\"\",\"V1\",\"V2\"\n\"1\",2.5,-1\n\"2\",0.125,30",  // R's write.csv and write.table
                                 "\"y\" \"x\"\n\"1\" -1 2.5\n\"2\" 30 0.125",
                                 "id,q2,q1\n1,-1,2.5\n2,30,0.125",
                                 "\"u\",\"Points:0\",\"Points:1\",\"Points:2\"\n7,2.5,-1,0\n8,0.125,30,0",
                                 "Point ID,Points_0,Points_1,Points_2,Points_Magnitude\n0,2.5,-1,0,3\n1,0.125,30,0,30",
                                 "u_x,u_y,y,x\n7,7,-1,2.5\n8,8,30,0.125",
                                 "name,kind,note,y,x\na,b,c,-1,2.5\nd,e,f,30,0.125",
                                 "y coordinate\tx coordinate\n-1\t2.5\n30\t0.125",
                                 "y;x\n[m];[m]\n-1;2,5\n30;0,125",
                                 "# y x\n-1 2.5\n# y x\n30 0.125",
                                 "# 1 0\n2.5 -1\n0.125 30",
                                 "Probes along x and y\n2.5 -1\n0.125 30"};
  for (const char* header : {"y,x",
                             "Y X",
                             "x_2,x_1",
                             "x1,x0",
                             "x[1],x[0]",
                             "x(2),x(1)",
                             "x\u2082,x\u2081",
                             "$x_2$,$x_1$",
                             "x2 [m],x1 [m]",
                             "x2 [m] x1 [m]",
                             "y (\u00b5m),x (\u00b5m)",
                             "y/m,x/m",
                             "y_mm,x_mm",
                             "pos_y,pos_x",
                             "ypos,xpos",
                             "py,px",
                             "yy,xx",
                             "V2,V1",
                             "# x2,x1",
                             "#y x",
                             "% y x",
                             "# columns: y, x",
                             "# made today\n# y x\n# 2 points",
                             "Run 3 of May\ny,x",
                             "VARIABLES = \"Y\", \"X\""}) {
    files.push_back(fmt::format("{}\n-1,2.5\n30,0.125", header));
  }
  for (const std::string& file : files) {
    const Table table = table_of(file);
    EXPECT_EQ(table.values, (Numbers{2.5, -1, 0.125, 30})) << file;
    EXPECT_TRUE(table.warnings.empty()) << file;
  }
  EXPECT_EQ(table_of("z,x,y\n3,1,2", 3).values, (Numbers{1, 2, 3}));
  EXPECT_EQ(table_of("u,x\n3,1", 1).values, (Numbers{1}));
}

TEST(Table, RefusesAHeaderThatItCannotObey) {
  const std::vector<std::pair<std::string, const char*>> cases{
      {"x1,x2,x3\n1,2,3", "line 1: the header 'x1,x2,x3' does not name one column for each coordinate"},
      {"x1,x3\n1,2", "line 1: the header"},
      {"x,x\n1,2", "line 1: the header"},
      {"t,x\n1,2", "line 1: the header"},
      {"y_mm,x_m\n1,2", "line 1: the header"},
      {"x,u,v\n1,2,3", "line 1: the header"},
      {"\n# z y\n1 2", "line 2: the header"},
      {"first y and then x\n1 2", "line 1: the header"},
      {"# y,x,u\n1,2", "line 1: the header"},
      {"y x u\n1 2", "line 2: the header has 3 columns, but this row has 2"},
      {"a,b,u\n1.5,2,3", "line 2: expected 2 numbers"},
      {"x,y,z\n1,2,0\n1,2,3", "line 3: the header names more coordinates than the dimension 2"},
      {"x y\n0 0 1.5\n0 1 2.5", "line 3: the header has no name for one column"},
      {"x,y\n0,5,1", "line 2: the header has 2 columns"},
      {"# x y\n1 2\n# y x\n3 4", "line 3: 'y x' names the columns in another order"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { table_of(entry.first); }, entry.second)) << entry.first;
}

TEST(Table, WarnsWhereTheMeaningOfAHeaderIsOpen) {
  const std::vector<std::pair<const char*, const char*>> cases{
      {"b,a\n2.5,-1", "read from left to right"},
      {",b,a\n0,2.5,-1", "read from left to right"},
      {"# first y and then x\n2.5 -1", "read from left to right"},
      {"\ty\tx\n0\t-1\t2.5", "taken for row numbers"},
      {"\t0\t1\n0\t2.5\t-1", "taken for row numbers"}};
  for (const auto& [file, words] : cases) {
    const Table table = table_of(file);
    EXPECT_EQ(table.values, (Numbers{2.5, -1})) << file;
    ASSERT_EQ(table.warnings.size(), 1U) << file;
    EXPECT_TRUE(table.warnings[0].starts_with("file, line 1: ")) << file;
    EXPECT_NE(table.warnings[0].find(words), std::string::npos) << file;
  }
  EXPECT_TRUE(table_of("0,1\n0.5,0.5").may_start_with_labels);
  for (const char* file : {"0.0,1.0\n0.5,0.5", "0,1", "x,y\n0,1\n0.5,0.5"}) {
    EXPECT_FALSE(table_of(file).may_start_with_labels) << file;
  }
}

TEST(Table, RandomTablesComeBackExactlyInEveryDialect) {
  for (unsigned seed = 0; seed < 600; ++seed) {
    std::mt19937 random(seed);
    const std::string separator = std::array{";", "\t", "  ", ",", ", "}[random() % 5];
    const std::string line_end = std::array{"\n", "\r\n", "\r", " # note\n\n"}[random() % 4];
    const char* quotes = random() % 2 == 0 ? "\"" : "";
    const char decimal_mark = separator[0] != ',' && random() % 2 == 0 ? ',' : '.';
    const char exponent_mark = "eEdD"[random() % 4];
    const std::size_t columns = 2 + random() % 4;
    std::string text =
        random() % 2 == 0 ? repeated("name" + separator, static_cast<int>(columns)).append(line_end) : "";
    Numbers values(columns * (1 + random() % 4));
    for (std::size_t k = 0; k < values.size(); ++k) {
      values[k] = std::ldexp(std::normal_distribution<>()(random), static_cast<int>(random() % 1800) - 900);
      std::string cell = fmt::format("{0}{1:.16e}{0}", quotes, values[k]);
      std::replace(cell.begin(), cell.end(), 'e', exponent_mark);
      std::replace(cell.begin(), cell.end(), '.', decimal_mark);
      text += cell + ((k + 1) % columns == 0 ? line_end : separator);
    }
    EXPECT_EQ(table_of(seed % 3 == 0 ? widened(text, 2, seed % 2 == 0, true) : text, columns).values, values) << text;
  }
}

TEST(Matrix, ReadsTablesAndEveryFormOfMatrixMarket) {
  for (const char* text :
       {"2 -1\n-1 3", "%%MatrixMarket matrix coordinate real symmetric\n% c\n2 2 3\n1 1 2\n2 1 -1\n2 2 3",
        "%%matrixmarket MATRIX\tcoordinate integer symmetric\n2 2 3\n1 2 -1\n1 1 2\n2 2 3",
        "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 2\n2 1 -1\n1 2 -1\n2 2 3D0",
        "%%MatrixMarket matrix array real symmetric\n2 2\n2\n-1\n3"}) {
    EXPECT_EQ(dense(text), (Numbers{2, -1, -1, 3})) << text;
  }
  EXPECT_EQ(dense("%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4"), (Numbers{1, 3, 2, 4}));
}

TEST(Matrix, RefusesWhatDoesNotFit) {
  const std::string banner = "%%MatrixMarket matrix coordinate real symmetric\n";
  const std::vector<std::pair<std::string, const char*>> cases{
      {"1 0", "ends after 1 rows, but --dim is 2"},
      {"%%MatrixMarket matrix coordinate complex hermitian\n", "real or integer"},
      {banner, "no rows"},
      {banner + "3 3 1\n1 1 1", "line 2: the matrix is 3 by 3"},
      {banner + "2 2 1e18\n1 1 1", "announced, but 1 follow"},
      {banner + "2 2 1\n0 1 1", "line 3: 0 is not an index"},
      {banner + "2 2 2\n1 2 1\n2 1 1", "line 4: a(2,1) is given twice"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { dense(entry.first); }, entry.second));
}

TEST(ProblemFile, ReadsAssignmentsAsPeopleWriteThem) {
  std::string found;
  for (const auto& [name, value, line] : parse_problem_file("; a\n[Problem]\nDIM=3 # b\n\nMax_Rank : 7 ; c\n--box = "
                                                            "0:1\nrhs = 1 + \\\n  x1\noutput = \"a #1\u2019s.h5\"\n",
                                                            "file")) {
    found += fmt::format("{}|{}|{}\n", line, name, value);
  }
  EXPECT_EQ(found, "3|dim|3\n5|max-rank|7\n6|box|0:1\n7|rhs|1 + x1\n9|output|a #1\u2019s.h5\n");
  EXPECT_TRUE(refuses([] { (void)parse_problem_file("\ndim 3", "file"); }, "file, line 2: expected 'name = value'"));
  EXPECT_TRUE(refuses([] { (void)parse_problem_file("rhs = 1 \\", "file"); }, "the file ends"));
}

TEST(ProblemFile, AValueGoesOnAcrossAnOperatorOrWithinParentheses) {
  const auto values = [](const std::string& text) {
    std::string found;
    for (const Assignment& assignment : parse_problem_file(text + "\ntol: 1", "file")) found += assignment.value + "|";
    return found;
  };
  for (const std::string sign : {"+", "-", "*", "/", "^", "\u2212", "\u2013", "\u2014", "\u00d7", "\u00b7"}) {
    EXPECT_EQ(values("rhs = x1 " + sign + " # more\n\n  x2"), "x1 " + sign + " x2|1|");
    EXPECT_EQ(values("rhs = x1\n  " + sign + " (x2==1)"), "x1 " + sign + " (x2==1)|1|");
  }
  EXPECT_EQ(values("rhs = max(1,\n2\n)\n+ 3 \\\n*4"), "max(1, 2 ) + 3 *4|1|");
  EXPECT_EQ(values("rhs = 1 +\nx1 <= 2 ?\na : b"), "1 + x1 <= 2 ? a : b|1|");
  EXPECT_EQ(values("box = 0:1,\n-L:L"), "0:1, -L:L|1|");
  // An option or a heading is never swallowed.
  EXPECT_EQ(values("rhs = (1 +\ndim = 2\noutput = a/\n[more]\n\u2212dim = 3"), "(1 +|2|a/|3|1|");
  EXPECT_TRUE(refuses([&] { (void)values("rhs = 1\nx1"); }, "line 2: expected 'name = value'"));
}

TEST(Text, EndlessBinaryInputIsRefusedAtOnce) {
  EXPECT_TRUE(
      refuses([] { (void)read_table("/dev/zero", 2, "--points"); }, "--points: '/dev/zero': this is not a text"));
}

}  // namespace
}  // namespace htwave
