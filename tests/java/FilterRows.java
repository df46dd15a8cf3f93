import java.io.IOException;
import java.util.function.Predicate;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.NullWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.mapreduce.Job;
import org.apache.hadoop.mapreduce.Mapper;
import org.apache.hadoop.mapreduce.lib.input.FileInputFormat;
import org.apache.hadoop.mapreduce.lib.output.FileOutputFormat;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;

/**
 * An ordinary job that knows nothing of liahfs: {@code FilterRows [-Dkey=value...] INPUT OUTPUT}.
 *
 * <p>It copies its input's lines. With {@code filter.column} (from 1), {@code filter.low} and
 * {@code filter.high} it keeps those whose comma-separated cell is a number in that range, or with
 * {@code filter.text=true} a string in it. It has no reducer unless {@code filter.reducers} asks for
 * some, which then sort the lines.
 */
public final class FilterRows extends Configured implements Tool {
  /** Emits the lines that pass. */
  public static final class Filter extends Mapper<Object, Text, Text, NullWritable> {
    private int column;
    private Predicate<String> inRange;

    @Override
    protected void setup(Context context) {
      Configuration conf = context.getConfiguration();
      column = conf.getInt("filter.column", 0);
      if (conf.getBoolean("filter.text", false)) {
        String low = conf.get("filter.low");
        String high = conf.get("filter.high");
        inRange = cell -> low.compareTo(cell) <= 0 && cell.compareTo(high) <= 0;
      } else {
        double low = conf.getDouble("filter.low", Double.NEGATIVE_INFINITY);
        double high = conf.getDouble("filter.high", Double.POSITIVE_INFINITY);
        inRange = cell -> isBetween(cell, low, high);
      }
    }

    @Override
    protected void map(Object position, Text line, Context context)
        throws IOException, InterruptedException {
      if (column == 0 || passes(line.toString().split(",", column + 1))) {
        context.write(line, NullWritable.get());
      }
    }

    private boolean passes(String[] cells) {
      return cells.length >= column && inRange.test(cells[column - 1]);
    }

    private static boolean isBetween(String cell, double low, double high) {
      try {
        double value = Double.parseDouble(cell);
        return low <= value && value <= high;
      } catch (NumberFormatException notANumber) {
        return false;
      }
    }
  }

  @Override
  public int run(String[] arguments) throws Exception {
    Job job = Job.getInstance(getConf(), "filter rows");
    job.setJarByClass(FilterRows.class);
    job.setMapperClass(Filter.class);
    job.setNumReduceTasks(getConf().getInt("filter.reducers", 0));
    job.setOutputKeyClass(Text.class);
    job.setOutputValueClass(NullWritable.class);
    FileInputFormat.addInputPaths(job, arguments[0]);
    FileOutputFormat.setOutputPath(job, new Path(arguments[1]));
    return job.waitForCompletion(true) ? 0 : 1;
  }

  public static void main(String[] arguments) throws Exception {
    System.exit(ToolRunner.run(new FilterRows(), arguments));
  }
}
