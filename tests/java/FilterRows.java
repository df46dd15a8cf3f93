import java.io.IOException;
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
 * {@code filter.high} it keeps those whose comma-separated cell is a number in that range. It has
 * no reducer unless {@code filter.reducers} asks for some, which then sort the lines.
 */
public final class FilterRows extends Configured implements Tool {
  /** Emits the lines that pass. */
  public static final class Filter extends Mapper<Object, Text, Text, NullWritable> {
    private int column;
    private double low;
    private double high;

    @Override
    protected void setup(Context context) {
      Configuration conf = context.getConfiguration();
      column = conf.getInt("filter.column", 0);
      low = conf.getDouble("filter.low", Double.NEGATIVE_INFINITY);
      high = conf.getDouble("filter.high", Double.POSITIVE_INFINITY);
    }

    @Override
    protected void map(Object position, Text line, Context context)
        throws IOException, InterruptedException {
      if (column == 0 || passes(line.toString().split(",", column + 1))) {
        context.write(line, NullWritable.get());
      }
    }

    private boolean passes(String[] cells) {
      if (cells.length < column) {
        return false;
      }
      try {
        double value = Double.parseDouble(cells[column - 1]);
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
