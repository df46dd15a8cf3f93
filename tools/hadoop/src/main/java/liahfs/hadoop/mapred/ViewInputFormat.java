package liahfs.hadoop.mapred;

import java.io.IOException;
import liahfs.hadoop.Schedule;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.LongWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.mapred.FileSplit;
import org.apache.hadoop.mapred.InputSplit;
import org.apache.hadoop.mapred.JobConf;
import org.apache.hadoop.mapred.RecordReader;
import org.apache.hadoop.mapred.Reporter;
import org.apache.hadoop.mapred.TextInputFormat;

/** The lines of liahfs views, split and placed as liahfs schedules them, for the mapred API. */
public class ViewInputFormat extends TextInputFormat {
  /** Hadoop makes input formats by reflection. */
  public ViewInputFormat() {}

  @Override
  public InputSplit[] getSplits(JobConf job, int wishedFor) throws IOException {
    // Streaming leaves out the offsets by itself only for TextInputFormat.
    job.setBooleanIfUnset("stream.map.input.ignoreKey", true);
    return Schedule.of(getInputPaths(job), job).stream()
        .map(entry -> new FileSplit(entry.file(), 0, entry.length(), entry.hosts))
        .toArray(InputSplit[]::new);
  }

  @Override
  public RecordReader<LongWritable, Text> getRecordReader(
      InputSplit split, JobConf job, Reporter reporter) throws IOException {
    Path file = Schedule.onThisNode(((FileSplit) split).getPath(), job);
    FileSplit whole = new FileSplit(file, 0, Schedule.TO_THE_END, new String[0]);
    return super.getRecordReader(whole, job, reporter);
  }
}
