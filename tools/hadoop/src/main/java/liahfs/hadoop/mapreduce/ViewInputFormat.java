package liahfs.hadoop.mapreduce;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.stream.Collectors;
import liahfs.hadoop.Schedule;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.LongWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.mapreduce.InputSplit;
import org.apache.hadoop.mapreduce.JobContext;
import org.apache.hadoop.mapreduce.RecordReader;
import org.apache.hadoop.mapreduce.TaskAttemptContext;
import org.apache.hadoop.mapreduce.lib.input.FileSplit;
import org.apache.hadoop.mapreduce.lib.input.LineRecordReader;
import org.apache.hadoop.mapreduce.lib.input.TextInputFormat;

/** The lines of liahfs views, split and placed as liahfs schedules them, for the mapreduce API. */
public class ViewInputFormat extends TextInputFormat {
  /** Hadoop makes input formats by reflection. */
  public ViewInputFormat() {}

  @Override
  public List<InputSplit> getSplits(JobContext job) throws IOException {
    return Schedule.of(getInputPaths(job), job.getConfiguration()).stream()
        .map(entry -> new FileSplit(entry.file(), 0, entry.length(), entry.hosts))
        .collect(Collectors.toList());
  }

  @Override
  public RecordReader<LongWritable, Text> createRecordReader(
      InputSplit split, TaskAttemptContext task) {
    String end = task.getConfiguration().get("textinputformat.record.delimiter");
    return new WholeFileReader(end == null ? null : end.getBytes(StandardCharsets.UTF_8));
  }

  private static final class WholeFileReader extends LineRecordReader {
    WholeFileReader(byte[] lineEnd) {
      super(lineEnd);
    }

    @Override
    public void initialize(InputSplit split, TaskAttemptContext task) throws IOException {
      Path file = Schedule.onThisNode(((FileSplit) split).getPath(), task.getConfiguration());
      super.initialize(new FileSplit(file, 0, Schedule.TO_THE_END, new String[0]), task);
    }
  }
}
